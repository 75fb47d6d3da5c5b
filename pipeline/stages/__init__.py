"""The stages: each reads its declared inputs, calls the library and writes its folder."""

"""The manual, and the scripts that generate, follow and publish its pages."""

"""Check each input before anything is published from it. docs/checks.md has the rules.

`measures` describes what a stage has read as profiles, `rules` compares two profiles, and `gate`
remembers the accepted ones and stops a run.
"""

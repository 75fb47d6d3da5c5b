"""The report: its page, figures and exports, and the summary for the terminal."""

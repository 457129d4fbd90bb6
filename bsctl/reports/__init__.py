"""Every figure, the HTML report, the summary and the live view."""

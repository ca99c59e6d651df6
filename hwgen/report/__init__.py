"""Results for people and programs: terminal text, report.json and report.html."""

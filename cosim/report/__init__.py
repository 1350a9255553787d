"""Pictures of runs and studies: report.html, and plots for papers."""

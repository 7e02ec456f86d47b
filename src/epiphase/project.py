"""What a project's Snakefile imports."""

from epiphase.app.workflow import Project, is_news, workflow_file

__all__ = ["Project", "is_news", "workflow_file"]

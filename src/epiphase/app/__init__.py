"""What users meet: the API, the accessor, the glue of the workflow, and new projects."""

"""The paper's figures and tables, and the summary that opens the workflow's report."""

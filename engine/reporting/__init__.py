"""A result in words, tables and figures. The page, the command and the HTML file all show this one document."""

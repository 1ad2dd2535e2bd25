"""What leaves a page: code, links, tables, figures and the words for a manuscript."""

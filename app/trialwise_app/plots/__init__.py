"""Results as Bokeh figures and trial pictures. Nothing here computes or knows about Panel."""

"""The report of a trial: `facts` gathers the figures, `page` writes them out, and `charts` draws them."""

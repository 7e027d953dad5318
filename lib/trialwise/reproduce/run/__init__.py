"""One run of a notebook, from the inside: its settings, its data, and what it shows and keeps."""

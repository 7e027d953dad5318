"""Users' files as containers. `trialwise.load`, in `_load`, is the way in.

Data flows down this list, and each folder imports only from those after it and from the modules beside it:

- `formats` tells what a source is, and has a reader for each kind;
- `assembly` cuts their spikes or samples into trials, and makes the container;
- `observation` decides what was recorded, so that unobserved time never passes for silence;
- `trials` reads events, labels, epochs and inputs;
- `tables` reads any table, however it was saved.

A `Request` goes along with the user's options, and gathers the notes and warnings.
"""

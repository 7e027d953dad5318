"""The papers' models, and generators with a planted truth. Each module gives containers."""

"""What only the notebooks on Zhao & Park (2016) use.

For the model circuits: `systems`, `experiments`, `theory_verdicts` and `theory_figures`. For the recordings: `latents`,
`contest`, `compass`, `stand_ins`, `cortex_verdicts` and `cortex_figures`. Both draw with `panels`.
"""

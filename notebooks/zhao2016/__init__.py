"""What only the notebooks on Zhao & Park (2016) use: their model systems, stand-in recordings and figures."""

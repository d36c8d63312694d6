"""Pictures. Nothing here is imported until one is drawn, and nothing needs a display."""

"""Real data: downloads, the publishers' layouts, and cases made from them."""

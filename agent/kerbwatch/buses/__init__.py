"""Follow buses: cut their fixes into trips, score them and judge them."""

"""Short runs that find out how an FMU really behaves, whatever it declares."""

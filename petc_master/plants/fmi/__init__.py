"""One FMU instance behind one interface, whatever its FMI version and back end."""

"""The Plant protocol, its kinds, and physical coupling. The only place that calls FMI."""

"""Finding the trigger's constants and a certificate from the plants and control laws."""

"""Running a study, from the opened case to the verified record."""

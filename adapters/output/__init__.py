"""Result files, tables and output folders."""

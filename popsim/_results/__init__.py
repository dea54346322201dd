"""Result folders: tables, summary, figure and checkpoint."""

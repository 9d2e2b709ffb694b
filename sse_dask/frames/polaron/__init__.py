"""The polaron frame, with the checks of its memories against exactly known paths."""

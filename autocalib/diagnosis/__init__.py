"""One check a file, each giving findings; the verdict is a function of the findings."""

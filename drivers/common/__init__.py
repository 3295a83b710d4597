"""What the drivers share: their base classes, links, ports, settings and units."""

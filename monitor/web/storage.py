"""Routes about stored data."""

from monitor.web.route import Route

ROUTES: list[Route] = []

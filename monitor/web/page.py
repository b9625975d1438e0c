"""The page."""

from monitor.web.route import Route

ROUTES: list[Route] = []

"""The supervisor's features. Each is a module with `install(supervisor, app)`, called in this order before start."""

FEATURES = [
    "wayside_supervisor.api.login",
    "wayside_supervisor.api.accounts",
    "wayside_supervisor.api.boxes",
    "wayside_supervisor.api.results",
    "wayside_supervisor.api._set_aside",
    "wayside_supervisor.api.health",
    "wayside_supervisor.identity.routes",
    "wayside_supervisor.rollouts.api",
    "wayside_supervisor._remote.api",
    "wayside_supervisor.captures.api",
    "wayside_supervisor.rollouts.backtests",
    "wayside_supervisor.judging.feature",
    "wayside_supervisor._remote.site",
    "wayside_supervisor.console.feature",
    "wayside_supervisor._trial.feature",
    "wayside_supervisor.console._criteria",
]

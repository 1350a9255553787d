import hypothesis

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Folders with long tests go first, so that no worker is left with them at the end."""
    first = ["hosts", "studies", "hils", "devices", "passive", "leg"]
    items.sort(key=lambda item: first.index(name) if (name := item.path.parent.name) in first else len(first))

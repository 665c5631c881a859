"""Ray's provider of fake nodes, made to take a node's `memory`: 4 GiB if its type states none."""

from unittest.mock import patch

from ray._private.parameter import RayParams
from ray.autoscaler._private.fake_multi_node.node_provider import FakeMultiNodeProvider


def with_memory(resources, **options):
    return RayParams(memory=resources.get("memory", 1 << 32), **options)


class Provider(FakeMultiNodeProvider):
    def create_node_with_resources_and_labels(self, *arguments, **options):
        with self.lock, patch("ray._private.parameter.RayParams", with_memory):
            super().create_node_with_resources_and_labels(*arguments, **options)

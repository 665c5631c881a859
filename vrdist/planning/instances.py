"""The instances that a sweep's problems are posed on, with their names and hashes."""

from dataclasses import dataclass, field

from vrdist.base.errors import ConfigError
from vrdist.config.design import DataItem
from vrdist.data import Dataset
from vrdist.problems.instance import Instance, best_stored
from vrdist.runtime.recording import Recording
from vrdist.runtime.start import Start


@dataclass(eq=False)
class NamedInstance:
    """A data set with its loss and regulariser. A worker holds one of these at a time."""

    name: str
    digest: str
    origin: str
    instance: Instance
    test_digest: str | None = None
    start: Start | None = None
    recording: Recording = field(default_factory=Recording)

    def identity(self, l1: float, l2: float) -> tuple[object, ...]:
        """Return the values that identify a problem on this instance. Ids are hashes of them."""
        term = self.instance.regularizer
        return self.digest, self.instance.loss.key, l1, l2, *([term.key] if term else [])


def named_instances(items: list[DataItem], datasets: list[Dataset]) -> list[NamedInstance]:
    """Return an instance for each item. Names and contents must correspond one to one."""
    names = [item.title or dataset.name for item, dataset in zip(items, datasets, strict=True)]
    by_content: dict[tuple[object, ...], NamedInstance] = {}
    by_name: dict[str, str] = {}
    instances = []
    for item, dataset, name in zip(items, datasets, names, strict=True):
        namesakes = {other.name for other, same in zip(items, names, strict=True) if same == name}
        if len(namesakes) > 1 and not item.title:  # such as a/train.svm and b/train.svm
            name = item.name
        held = dataset.test
        test = Instance(held.X, held.targets(item.loss), item.loss) if held else None
        X, y = best_stored(dataset.X), dataset.targets(item.loss)
        instance = Instance(X, y, item.loss, regularizer=item.regularizer, test=test)
        test_digest = held.digest if held else None
        new = NamedInstance(name, dataset.digest, dataset.source, instance, test_digest)
        data = by_content.setdefault(new.identity(0, 0), new)
        if data.name != name or data.test_digest != new.test_digest:
            raise ConfigError(f"The data sets {data.name} and {name} are the same. List one.")
        if by_name.setdefault(name, dataset.digest) != dataset.digest:
            raise ConfigError(
                f"Two different data sets are called {name}. Give each a `title` of its own."
            )
        instances.append(data)
    return instances

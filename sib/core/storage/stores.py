"""All the stores that are built from the log."""

from sib.core.storage.due_summaries import DueSummaries
from sib.core.storage.folder import DataFolder
from sib.core.storage.graph import Graph
from sib.core.storage.signals import SignalStore
from sib.core.storage.state import StateStore
from sib.core.storage.streams import StreamCatalogue
from sib.core.storage.timeline import Timeline
from sib.core.storage.views import Views


class Stores:
    def __init__(self, folder: DataFolder) -> None:
        self.folder = folder
        self.graph = Graph(folder.graph)
        self.views = Views(folder.views)
        self.signals = SignalStore(self.views)
        self.due_summaries = DueSummaries(self.views)
        self.state = StateStore(self.views)
        self.timeline = Timeline(self.views, self.graph)
        self.streams = StreamCatalogue(self.graph, self.signals)

    def close(self) -> None:
        self.views.close()
        self.graph.close()

"""The data-generating processes of the papers that panelreg replicates."""

from panelreg.simulate.grouped import grouped_panel
from panelreg.simulate.laws import state_laws
from panelreg.simulate.petersen import petersen_panel
from panelreg.simulate.slopes import slopes_panel
from panelreg.simulate.staggered import staggered_panel

__all__ = ["grouped_panel", "petersen_panel", "slopes_panel", "staggered_panel", "state_laws"]

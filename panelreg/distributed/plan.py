"""What every partition must know to take its part in one fit, and its rows under that plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from panelreg.data.dataset import Dataset
from panelreg.data.design import match_levels
from panelreg.data.sample import Sample
from panelreg.formula.model import EffectTerm, Identifier, Model
from panelreg.request.request import Request
from panelreg.request.sampling import Sampler, candidate_rows
from panelreg.squares.net_columns import singleton_rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    request: Request  # of one model
    key: Identifier | None  # each of its levels lies whole in one partition
    lone_levels: Mapping[Identifier, pd.Index] = field(default_factory=dict)  # singletons found
    nobs: int = 0  # of all partitions together
    weight_scale: float = 1.0

    @property
    def model(self) -> Model:
        return self.request.models[0]

    @property
    def local_effects(self) -> tuple[EffectTerm, ...]:
        """The effect on the key, if there is one, which a partition can eliminate alone."""
        key = set(self.key or ())
        return tuple(each for each in self.model.effects if set(each.identifier) == key)

    @property
    def shared_effects(self) -> tuple[EffectTerm, ...]:
        return tuple(each for each in self.model.effects if each not in self.local_effects)

    def sample(self, frame: pd.DataFrame) -> Sample:
        """Return a partition's rows. Once the plan has `nobs`, weights scale as in the whole."""
        request = self.request
        candidates = candidate_rows(request, Dataset(frame))
        sample = Sampler(candidates, request.identifiers, request.convention, False).complete(
            self.model
        )
        if request.drops_singletons and sample.n_rows:
            lone = np.zeros(sample.n_rows, bool)
            for identifier, labels in self.lone_levels.items():
                lone |= match_levels(sample.factor(identifier), labels) >= 0
            sample = sample.without(lone, "singleton")
            alone = singleton_rows(sample, self.local_effects, request.convention)
            sample = sample.without(alone, "singleton")
        return self.as_part_of_whole(sample) if self.nobs else sample

    def as_part_of_whole(self, sample: Sample) -> Sample:
        vars(sample).update(nobs=self.nobs, weight_scale=self.weight_scale)
        return sample

    def without(self, lone: Mapping[Identifier, pd.Index]) -> "Plan":
        known = self.lone_levels
        merged = {
            key: known[key].append(each) if key in known else each for key, each in lone.items()
        }
        return replace(self, lone_levels={**known, **merged})

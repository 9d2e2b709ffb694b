from .critical.coupling import critical_coupling as critical_coupling
from .running.catalogue import reproduce as reproduce
from .running.lab import Lab as Lab
from .running.names import STUDIES as STUDIES
from .sweeps import landau_zener as landau_zener

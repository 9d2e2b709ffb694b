"""The names of the studies, with the cost of each."""

# Core-seconds of each study at the standard quality, from which the cost of the full quality is projected.
STUDIES = {
    "dimer-dynamics": 23,
    "convergence": 26,
    "relaxation": 240,
    "relaxation-time": 950,
    "critical-line": 176,
    "phase-diagram": 236,
    "quench": 16,
    "correlations": 61,
    "synchronization": 63,
    "dimer-sweep": 210,
    "landau-zener": 80,
    "bath-kernels": 1,
    "array-relaxation": 185,
    "array-sweep": 380,
    "interferometry": 47,
    "finite-size": 22,
    "distance": 45,
    "tilted-bath": 40,
    "sweep-heat": 190,
    "optimal-sweep": 95,
}

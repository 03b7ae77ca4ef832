"""The gate between the design's advice and the dose in force.

Theory of operation

The gate is a pure fold: `Gate.after(event)` gives the next gate, and `Gate.offer` is what may be given. It never asks
the design, and never looks back. So whatever has ended stays ended, and a trial's log can be folded without its design.

- An *offer* is the places that are open at each dose (`facts.py`). The advice is one, and so is the dose in force.
- A *restraint* cuts offers down (`restraints.py`). Restraints add up. Each opens when its condition becomes true.
- A *motion* is terms that clinicians have signed (`motions.py`). With enough signatures it is the *resolution*.
- *News* is any change that is not routine, and a restraint's opening. It ends every motion and the resolution.

Three rules combine them (`fold.py`):

1. The dose in force is the resolution's remaining places, cut down by every restraint in the order of their opening.
   If that leaves nobody, it is the advice, cut down likewise. It is never an excluded or paused dose.
2. One clinician can tighten: hold, stop or rule.
3. Only a resolution, or a restraint's own ending, loosens. A resolution ends the restraints that yield to one, and that
   would cut its terms.

`agenda.py` turns what a clinician asks to sign into terms, and `attribution.py` says why an offer is what it is. Doses
are amounts here, since an amendment can shift levels.
"""

"""Times mrcal on stereo board corners. Debian's python3-mrcal runs only under the system's Python."""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent))
from mrcal_rig import MrcalRig

corners = np.load(sys.argv[1])
started = time.process_time()
rig = MrcalRig(corners, (1616, 1220), float(sys.argv[2]), 1850.0)
rig.fit("LENSMODEL_OPENCV4", np.hstack([rig.cores, np.zeros((2, 4))]))
print(time.process_time() - started)

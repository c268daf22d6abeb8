/* An FMI 2.0 FMU, for co-simulation and model exchange, as one translation unit.
 * model.h (sizes and tables) and equations.h are generated from the Modelica source. */
#include <float.h>
#include <math.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h" /* first: it names the functions' prefix */

#include "fmi2Functions.h"

#include "arithmetic.h"
#include "dips.h"
#include "instance.h"
#include "algebra.h"
#include "history.h"
#include "switches.h"
#include "mixed_loops.h"

#include "equations.h"

#include "evaluation.h"
#include "constraints.h"
#include "events.h"
#include "trial.h"
#include "methods.h"
#include "locating.h"
#include "stepping.h"
#include "advancing.h"

#include "fmi_lifecycle.h"
#include "fmi_variables.h"
#include "fmi_snapshots.h"
#include "fmi_cosimulation.h"
#include "fmi_exchange.h"

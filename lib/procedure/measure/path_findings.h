/* What the packets that arrived say of the path: rewritten addresses, fragments, and why nothing
 * came back. */
#pragma once

#include "procedure/measure/measurement.h"

/* For a part that has ended: adds to its stream's path, and warns. */
void path_findings_report(const struct stream_part *part, const struct stream_result *stream,
                          struct warnings *warnings);

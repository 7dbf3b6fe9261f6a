/* Whether what repeats is a heartbeat. Motion alone is not: a curtain sways, and a fan keeps time. */
#ifndef UB_EVIDENCE_H
#define UB_EVIDENCE_H

#include "cancel.h"

typedef struct {
    int32_t evidence_q8, has_heart, confirmed, since_heart_s, searched_s, evenness_q8, machine_s, is_machine, sign_q8;
} ub_evidence;

struct ub_heart;
void ub_evidence_update(ub_evidence *evidence, const ub_activity *activity, const struct ub_heart *heart,
                        const ub_breathing *breathing, const ub_canceller *canceller, int has_centre);

#endif

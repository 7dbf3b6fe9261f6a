/* Whether anyone is there. Motion alone is not a person: a curtain sways, and a fan keeps time. */
#ifndef UB_PRESENCE_H
#define UB_PRESENCE_H

#include "heart.h"

typedef enum { UB_UNDECIDED, UB_VACANT, UB_OCCUPIED } ub_occupancy;

typedef struct {
    ub_occupancy occupancy;
    int32_t confirmed; /* it has sufficed lately, in this posture: so what swells and sinks is breathing */
    int32_t since_life_s, leaving_s, quiet_s, stirring_s;
    int32_t breaths_s; /* seconds with even breaths, less those without */
    int32_t sleeper_slow_q12, empty_slow_q12;
} ub_presence;

void ub_presence_update(ub_presence *presence, const ub_activity *activity, const ub_heart *heart,
                        const ub_breathing *breathing);

/* Anyone may have come or gone. */
void ub_presence_note_movement(ub_presence *presence);

#endif

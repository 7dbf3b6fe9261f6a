#include "presence.h"

#include "tuning.h"

#define QUIET_S 12
#define LONG_QUIET_S 90
#define LEAVING_S 60
#define OCCUPIED_FOR_S 120 /* while something moves that shows neither a heartbeat nor even breaths */
#define EVEN_BREATHS_S 40

static int has_gone_quiet(ub_presence *presence, const ub_activity *activity, int beating)
{
    int occupied = presence->occupancy == UB_OCCUPIED;
    if (beating && activity->stir_q12 > 0) presence->sleeper_slow_q12 = activity->slow_q12;
    int faded = occupied && activity->slow_q12 < presence->sleeper_slow_q12 - UB_FADED_Q12;
    presence->quiet_s =
        !beating && activity->is_steady && (activity->stir_q12 <= 0 || faded) ? ub_older(presence->quiet_s) : 0;
    presence->leaving_s = activity->excess_q12 > 0 ? LEAVING_S : ub_max(presence->leaving_s - 1, 0);
    /* No one leaves without a stir or a great fall in the signal: lacking both, quiet is more likely a pause. */
    return presence->quiet_s >= (!occupied || faded || presence->leaving_s ? QUIET_S : LONG_QUIET_S);
}

/* Behind a narrow amplifier even noise seems to stir, so what counts in an empty bed is a rise, or breaths. */
static void watch_empty_bed(ub_presence *presence, const ub_activity *activity, const ub_breathing *breathing)
{
    int vacant = presence->occupancy == UB_VACANT;
    int risen = vacant && activity->stir_q12 > 0
                && (activity->slow_q12 > presence->empty_slow_q12 + 2 * 4096 || breathing->rate_cbpm);
    presence->stirring_s = risen ? ub_older(presence->stirring_s) : 0;
    if (!risen) presence->empty_slow_q12 += (activity->slow_q12 - presence->empty_slow_q12) / (vacant ? 32 : 1);
}

static int is_in_doubt(const ub_presence *presence)
{
    if (presence->occupancy == UB_VACANT) return presence->stirring_s > 2 * QUIET_S;
    return !presence->confirmed && presence->since_life_s > OCCUPIED_FOR_S;
}

void ub_presence_update(ub_presence *presence, const ub_activity *activity, const ub_heart *heart,
                        const ub_breathing *breathing)
{
    presence->confirmed = heart->was_beating;
    watch_empty_bed(presence, activity, breathing);
    presence->breaths_s =
        ub_clamp(presence->breaths_s + (breathing->rate_cbpm && activity->stir_q12 > 0 ? 1 : -2), 0, EVEN_BREATHS_S);
    int alive = heart->is_beating || presence->breaths_s == EVEN_BREATHS_S;
    presence->since_life_s = alive ? 0 : ub_older(presence->since_life_s);
    if (has_gone_quiet(presence, activity, heart->shows_beats) || heart->is_machine) {
        presence->occupancy = UB_VACANT;
        presence->confirmed = presence->sleeper_slow_q12 = presence->breaths_s = 0;
    } else if (alive) {
        presence->occupancy = UB_OCCUPIED;
    } else if (is_in_doubt(presence)) {
        presence->occupancy = UB_UNDECIDED;
    }
}

void ub_presence_note_movement(ub_presence *presence)
{
    if (presence->occupancy == UB_VACANT) presence->occupancy = UB_UNDECIDED;
    presence->confirmed = presence->quiet_s = 0;
    presence->breaths_s = 0;
}

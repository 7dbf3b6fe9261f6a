/* The heart rate, from the tracker, the beats and FTPR-TWV; and the beats to report. */
#ifndef UB_HEART_H
#define UB_HEART_H

#include "confidence.h"
#include "evidence.h"

#define UB_OLDER_S 20 /* the longest window, less the path's 10 s */

typedef union {
    ub_spectrum_scratch spectrum;
    ub_beat_search search;
} ub_heart_scratch;

/* What the heart's stages need from the others, each second. */
typedef struct {
    const ub_motion *motion;
    const ub_activity *activity;
    const ub_breathing *breathing;
    int32_t has_centre; /* the velocity is a true phase step: the input is a phase, or lies on a fitted arc */
    int32_t is_empty;   /* the bed's state in the second before */
    int32_t is_moving;
    int32_t still_s;  /* since the start or the last change of posture */
    int32_t delay_ms; /* of the motion behind the input */
} ub_heart_inputs;

typedef struct ub_heart {
    int32_t is_beating;  /* evidence for a heartbeat has built up over several seconds */
    int32_t shows_beats; /* and this second adds to it */
    int32_t was_beating; /* it did within the last minutes, in this posture */
    int32_t is_machine;  /* the only rhythm is one that no heart makes */
    int32_t reason;      /* why there is no rate, if the bed is occupied and still; or UB_NO_REASON */

    ub_bank bank;
    ub_canceller canceller;
    ub_evidence evidence;
    ub_tracker tracker;
    ub_beat_finder finder;
    ub_doubts doubts;
    ub_rates rates;
    ub_confidence confidence;
    int32_t rate_cbpm; /* over the configured window; 0 if that is not full yet */
    int32_t quality_percent, settled_s;
    int32_t
        older_cbpm[UB_OLDER_S + 1]; /* the rate in each second that has left the path, or is leaving; 0 is unknown */
    int32_t still_s, delay_ms;
    int32_t last_beat_age_ms, last_beat_trusted;
} ub_heart;

void ub_heart_update(ub_heart *heart, const ub_heart_inputs *inputs, const ub_config *config, const ub_sine *sine,
                     ub_heart_scratch *scratch);

/* The beat's shape and the tracked rate belong to a posture. */
void ub_heart_forget_posture(ub_heart *heart);

/* Keeps what still holds under a new config. */
void ub_heart_configure(ub_heart *heart, const ub_config *old, const ub_config *config);

/* Fills in the quality and the confidence and, unless the report has a reason, the rate, `irregular` and the beats. */
void ub_heart_report(ub_heart *heart, ub_report *report);

/* Fills in the three rates, the pulse and the matched filter's output. */
void ub_heart_trace(const ub_heart *heart, const ub_sine *sine, ub_trace *trace);

#endif

/* The thresholds and weights that were chosen by measurement. docs/accuracy.md says how, and how to score a change. */
#ifndef UB_TUNING_H
#define UB_TUNING_H

/* The circle. A misfit is the points' radial error over their thickness; roundness is thickness over length. */
#define UB_ARC_MISFIT_Q8 77       /* below it, the centre is used */
#define UB_EXACT_MISFIT_Q8 50     /* below it, millimetres are given */
#define UB_CLOUD_ROUNDNESS_Q8 140 /* above it, points that fit no circle wind about their mean */
#define UB_ARC_FLOOR_Q8 13        /* added to the squared radius in DACM, as a share of it */
#define UB_CLOUD_FLOOR_Q8 150

/* The tracker. */
#define UB_EVIDENCE_Q8 36  /* bits a second for a unit of score: windows overlap, and views repeat each other */
#define UB_DRIFT_Q8 80     /* the share of a belief that spreads on by each further candidate in a second */
#define UB_JUMP_BELIEF 256 /* of 2^24, granted to every candidate each second */
#define UB_SLOW_CBPM 5500  /* faint rates under this are suspect */
#define UB_SLOW_COST 18    /* in 16ths of Q12 bits a second, for each hundredth of a bpm under it */

/* The path. Costs are in the matched filter's RMS. */
#define UB_STIFFNESS_Q4 640 /* of faint beats, for a squared octave off the period */
#define UB_CLEAR_STIFFNESS_Q4 24
#define UB_FREE_STIFFNESS_Q4 6
#define UB_SMOOTHNESS_Q4 160 /* for a squared octave off the interval before */
#define UB_CLEAR_TOLL_Q8 104
#define UB_FREE_TOLL_Q8 112
#define UB_MISS_COST_Q8 400
#define UB_EDGE_COST_Q8 256

/* Fits: the correlation of a beat with the template. */
#define UB_CLEAR_FROM_Q8 140 /* clarity rises from here */
#define UB_CLEAR_SPAN_Q8 60
#define UB_RESEED_FIT_Q8 170    /* under it, another template is tried every few seconds */
#define UB_SURE_FIT_Q8 190      /* over it, a count can stand without the spectrum */
#define UB_TRUSTED_FIT_Q8 115   /* a trusted beat's fit, averaged with the mean fit, is over this */
#define UB_TRUSTED_SHARE_Q8 166 /* and its fit is over this share of the mean */

/* The share of their distance by which the tracker and FTPR-TWV pull a count of faint beats. */
#define UB_TRACKER_SHARE_Q8 96
#define UB_TONE_SHARE_Q8 32

/* Confidence, in bits of odds for a unit of each measure. */
#define UB_BENEFIT_Q8 660
#define UB_PER_SCORE_Q8 24
#define UB_PER_HEIGHT_Q8 1280
#define UB_PER_FIT_Q8 4608
#define UB_PER_FREE_GAP_Q8 400
#define UB_PER_SURPRISE_Q8 1920
#define UB_PER_TRACKER_GAP_Q8 240
#define UB_PER_TONE_GAP_Q8 96
#define UB_PER_SLOW_BPM_Q8 192
#define UB_HALVED_BELOW_CBPM 7000
#define UB_DOUBLE_FROM_Q8 124
#define UB_PER_DOUBLE 80
#define UB_LATELY_SHARE_Q8 112

/* Presence. */
#define UB_HEART_SIGN_FROM_Q8 2350
#define UB_SIGN_CONFIDENCE_Q8 48
#define UB_TANGLE_RISE_Q8 13 /* a second of searching, against a heart in I/Q with no centre and no even breaths */
#define UB_TANGLE_HEIGHT_Q8 720
#define UB_TANGLE_MOST_Q8 768
#define UB_LIVELY_Q12 0      /* bits of slow motion over the steps between samples; noise gives about -1 */

#endif

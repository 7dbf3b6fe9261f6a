#include "heart.h"

#include "tuning.h"

#define ARRIVING_S 60
#define CONFIRMED_FOR_S 300
#define MACHINE_S 5
#define ENOUGH_Q8 (12 * 256)

/* Whether the tracked rate is that of the slow motion or its double, as a swaying thing's would be. */
static int keeps_step(const ub_heart *heart, const ub_breathing *breathing)
{
    int32_t swing_cbpm = breathing->swing_cbpm, rate_cbpm = heart->tracker.rate_cbpm;
    return ub_min(ub_abs(rate_cbpm - swing_cbpm), ub_abs(rate_cbpm - 2 * swing_cbpm)) < swing_cbpm / 7;
}

/* A heart comes with breathing, which moves the chest far more, and it seldom keeps perfect time. */
static int is_mechanical(const ub_heart *heart, const ub_breathing *breathing)
{
    const ub_path *path = &heart->finder.search.path;
    if (path->count < 4) return 0;
    if (ub_abs(heart->tracker.rate_cbpm - breathing->swing_cbpm) < breathing->swing_cbpm / 12)
        return 1; /* one motion */
    if (breathing->rate_cbpm) return 0;
    int32_t jitter_us = ub_path_jitter_q8(path) * (1000000 / UB_RATE_HZ) / 256;
    if (breathing->dominates) return jitter_us < 1500;
    return jitter_us < 4000 || path->mean_fit_q8 > 205 || keeps_step(heart, breathing);
}

/* Above 0 for most seconds with a heartbeat, and below it for nearly all without. */
static int32_t heart_sign_q8(const ub_heart *heart, const ub_breathing *breathing, const ub_canceller *canceller)
{
    int32_t sign_q8 =
        ub_min(heart->tracker.steady_score_q12 / 32, 10 * 256) + 11 * heart->finder.search.path.mean_fit_q8;
    sign_q8 += ub_clamp(heart->confidence.bits_q8, -8 * 256, 4 * 256) * UB_SIGN_CONFIDENCE_Q8 / 256;
    return sign_q8 - 6 * canceller->locked_q8 - 4 * 256 * keeps_step(heart, breathing) - UB_HEART_SIGN_FROM_Q8;
}

/* Several things that sway make a tangle of I/Q, whose harmonics can pass for a faint heart. They give neither very
 * even breaths nor tall, narrow beats. */
static int32_t tangle_doubt_q8(const ub_evidence *evidence, const ub_heart *heart)
{
    int32_t blunt_q8 = ub_clamp((UB_TANGLE_HEIGHT_Q8 - heart->finder.search.path.mean_height_q8) * 2, 0, 256);
    int32_t doubt_q8 = ub_min(evidence->searched_s * UB_TANGLE_RISE_Q8, UB_TANGLE_MOST_Q8);
    return doubt_q8 * (256 - evidence->evenness_q8) / 256 * blunt_q8 / 256;
}

/* A cumulative-sum test. Noise gets a chance every second, so the bar rises once a newcomer should have shown. */
static void gather_evidence(ub_evidence *evidence, int32_t sign_q8)
{
    int32_t needed_q8 = evidence->searched_s < ARRIVING_S ? ENOUGH_Q8 : 3 * ENOUGH_Q8;
    if (evidence->confirmed) needed_q8 = evidence->has_heart ? 1 : ENOUGH_Q8 / 2;
    evidence->searched_s = ub_older(evidence->searched_s);
    evidence->evidence_q8 = ub_clamp(evidence->evidence_q8 + sign_q8, 0, 4 * ENOUGH_Q8);
    evidence->has_heart = evidence->evidence_q8 >= needed_q8;
    evidence->since_heart_s = evidence->has_heart ? 0 : ub_older(evidence->since_heart_s);
    evidence->confirmed = evidence->has_heart || (evidence->confirmed && evidence->since_heart_s < CONFIRMED_FOR_S);
}

void ub_evidence_update(ub_evidence *evidence, const ub_activity *activity, const ub_heart *heart,
                        const ub_breathing *breathing, const ub_canceller *canceller, int has_centre)
{
    int lively = activity->slow_q12 - activity->steps_q12 > UB_LIVELY_Q12;
    int mechanical = !evidence->confirmed && is_mechanical(heart, breathing);
    evidence->machine_s = ub_clamp(evidence->machine_s + (mechanical ? 1 : -1), 0, 4 * MACHINE_S);
    evidence->is_machine = evidence->machine_s >= MACHINE_S;

    int32_t sign_q8 = heart->finder.seeded ? heart_sign_q8(heart, breathing, canceller) + 256 * evidence->confirmed : 0;
    int even = breathing->rate_cbpm && breathing->unevenness_q8 < 30;
    evidence->evenness_q8 += (256 * even - evidence->evenness_q8) / 5;
    if (!has_centre && !evidence->confirmed && heart->finder.seeded) sign_q8 -= tangle_doubt_q8(evidence, heart);
    /* A held breath leaves little slow motion, so a heart that is already followed can do without. */
    if (!lively) sign_q8 = (evidence->has_heart ? sign_q8 : 0) - 4 * 256;
    if (mechanical || evidence->is_machine) sign_q8 = -ENOUGH_Q8;
    gather_evidence(evidence, sign_q8);
    evidence->sign_q8 = sign_q8;
}

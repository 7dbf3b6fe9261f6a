/* The core's interface. Every structure here holds only int32_t, so its bytes are the same on each target.
 * Qn means n fraction bits. The caller owns all memory; nothing here allocates, blocks or uses floating point. */
#ifndef UNDERBEAT_H
#define UNDERBEAT_H

#include <stddef.h>
#include <stdint.h>

#define UB_RATE_HZ 100
#define UB_RATE_UNITS_PER_HZ 100000
#define UB_MAX_BEATS 5
#define UB_VIEWS 8
#define UB_TEMPLATE_LENGTH 80
#define UB_PULSE_DELAY_MS 30 /* of the pulse's band-pass and its two differences */
#define UB_HEART_MEASURES 40
#define UB_KERNEL_LOBES 4
#define UB_KERNEL_STEPS 64
#define UB_KERNEL_LENGTH 258

/* A sample is two words: I and Q within ±UB_SAMPLE_LIMIT, or a phase with 2^32 to the turn and a word that is ignored.
 * UB_MISSING in the first word marks a lost sample, unless the second is UB_RESCALED: the samples that follow that
 * have another gain, so the core starts afresh while its clock goes on. */
#define UB_SAMPLE_LIMIT 536870911
#define UB_MISSING (-2147483647 - 1)
#define UB_RESCALED 1

enum { UB_STARTING, UB_EMPTY, UB_MOVING, UB_RESTING, UB_FAULT };

enum {
    UB_NO_REASON,
    UB_WARMING_UP,
    UB_NO_ONE,
    UB_MOVEMENT,
    UB_WEAK_SIGNAL,
    UB_AMBIGUOUS,
    UB_INTERFERENCE,
    UB_NO_SAMPLES,
    UB_FROZEN,
    UB_RAILED,
    UB_BELOW_RANGE,
    UB_ABOVE_RANGE
};

/* What a view is made from. */
enum { UB_VELOCITY, UB_ACCELERATION, UB_AXIS_ACCELERATION, UB_COMPLEX_VELOCITY };

/* Two biquads in series: b0, b1, b2, a1, a2 of each in Q28, signed as SciPy signs them. */
typedef struct {
    int32_t sections[2][5];
} ub_filter;

/* Divides by the running mean magnitude, and clips. */
typedef struct {
    int32_t memory_samples; /* 0 turns it off */
    int32_t clip_q8;        /* in mean magnitudes, up to 4 */
} ub_level;

typedef struct {
    int32_t source;
    ub_level before; /* ahead of the band-pass or, for an envelope, of its logarithm */
    ub_filter band;
    int32_t is_envelope;
    ub_level after;
    int32_t rate_weight_q8; /* its say in choosing the rate */
    int32_t beat_weight_q8; /* and in placing beats */
} ub_view;

typedef struct {
    int32_t input_rate; /* in UB_RATE_UNITS_PER_HZ */
    int32_t input_is_phase;
    int32_t um_per_rad; /* 0 if the carrier is unknown */
    int32_t heart_low_bpm, heart_high_bpm;
    int32_t breathing_low_bpm, breathing_high_bpm;
    int32_t window_s;
    int32_t min_confidence_percent;
    int32_t movement_threshold_q8;
    int32_t pause_threshold_s;
    int32_t has_template;
    int32_t template_samples[UB_TEMPLATE_LENGTH];
    int32_t kernel_q15[UB_KERNEL_LENGTH]; /* one side of the rate converter's windowed sinc */
    ub_view views[UB_VIEWS];
    ub_view pulse;            /* the view that stays at 100 Hz, and that templates are cut from */
    ub_filter envelope_band;  /* at 25 Hz */
    ub_filter beat_band;      /* of the velocity in which clear beats are counted */
    ub_filter movement_band;  /* at 20 Hz */
    ub_filter slow_band;      /* at 10 Hz: where breathing shows in I and Q */
    ub_filter breathing_band; /* at 10 Hz */
} ub_config;

typedef struct {
    int32_t age_ms;      /* before the report's time */
    int32_t interval_ms; /* 0 unless both beats are trusted */
} ub_beat;

typedef struct {
    int32_t time_s, state, reason;
    int32_t heart_rate_cbpm, breathing_rate_cbpm; /* hundredths; 0 is unknown */
    int32_t confidence_percent, quality_percent;
    int32_t pause_s;
    int32_t displacement_um; /* -1 is unknown */
    int32_t beat_count;
    ub_beat beats[UB_MAX_BEATS];
    int32_t activity_tenths; /* of the resting level, 1 to 65535; 0 is unknown */
    int32_t irregular;
} ub_report;

/* The second that was last reported, as the stages saw it. */
typedef struct {
    int32_t delay_ms; /* of these waveforms against the input */
    int32_t scale_known;
    int32_t tracked_cbpm, counted_cbpm, tone_cbpm; /* the rate by the tracker, its path and FTPR-TWV */
    int32_t steadied_cbpm, counter_cbpm;           /* by those three together, and by the counter */
    int32_t heart_measures[UB_HEART_MEASURES];     /* measures.h names them */
    int32_t i[UB_RATE_HZ], q[UB_RATE_HZ];
    int32_t velocity_q20[UB_RATE_HZ]; /* radians a sample */
    int32_t pulse_q12[UB_RATE_HZ];
    int32_t matched_q8[UB_RATE_HZ]; /* half a template later than the others */
} ub_trace;

typedef struct ub_core ub_core;

/* Bytes of 8-aligned memory that the caller must give a core: at most 64 KiB. */
size_t ub_core_size(void);

/* Both return 0, or -1 for an invalid config, which changes nothing.
 * A new config keeps the clock, and whatever was learnt that still holds. */
int32_t ub_core_init(ub_core *core, const ub_config *config);
int32_t ub_core_configure(ub_core *core, const ub_config *config);

/* Takes up to `count` samples of two words each, and stops early when a report falls due.
 * Returns how many it took; `*reported` says whether `report` was filled. */
int32_t ub_core_feed(ub_core *core, const int32_t *samples, int32_t count, ub_report *report, int32_t *reported);

/* The same, but it stops only when the samples or the `room` for reports run out. */
int32_t ub_core_feed_many(ub_core *core, const int32_t *samples, int32_t count, ub_report *reports, int32_t room,
                          int32_t *report_count);

/* Call it straight after a report. */
void ub_core_trace(const ub_core *core, ub_trace *trace);

#endif

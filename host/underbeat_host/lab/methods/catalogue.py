"""What each method is, whose it is, and where ours departs from the paper."""

from dataclasses import dataclass

CORE = "core"


@dataclass(frozen=True, slots=True)
class Method:
    """A way from radar samples to heart rates."""

    name: str
    description: str
    citation: str
    departures: tuple[str, ...] = ()  # besides `SHARED_DEPARTURES`
    looks_ahead: bool = True  # a second's report may depend on later samples
    gives_beats: bool = True
    entry_point: str | None = None  # MODULE:FUNCTION in this package; None for the core


SHARED_DEPARTURES = (
    "I/Q is demodulated about a fitted centre. If it does not lie on an arc, as after AC coupling, "
    "its projection on the principal axis is used as the phase.",
    "A long recording is processed in overlapping blocks of 1 to 2 minutes, and no block crosses a gap.",
    "Filters run forwards and backwards, so they add no delay, and peaks are interpolated between samples.",
    "The sign of radar motion is arbitrary, so the pulse is inverted if its sharper peaks point down.",
    "The infant profile, or a band in the settings, replaces the paper's adult band.",
    "More than 2 s between two peaks counts as a gap, and is not used for any rate.",
)

IWATA = (
    "Iwata, Thanh, Sun and Ishibashi (2021), High Accuracy Heartbeat Detection from CW-Doppler Radar Using "
    "Singular Value Decomposition and Matched Filter, Sensors 21, 3588"
)
PAN = (
    "Pan, Zou and Gu (2022), A spectrum estimation approach for accurate heartbeat detection using Doppler radar "
    "based on combination of FTPR and TWV"
)
CHAMAANI = (
    "Chamaani, Akbarpour, Helbig and Sachs (2021), Matrix Pencil Method for Vital Sign Detection from Signals "
    "Acquired by Microwave Sensors, Sensors 21, 5735"
)
EDANAMI = (
    "Edanami, Yao, Yen, Kurosawa, Kirimoto, Hakozaki, Matsui and Sun, Design and Evaluation of Digital Filters for "
    "Non-Contact Measuring of HRV using Medical Radar and Its Application in Bedside Patient Monitoring System"
)
GOUVEIA = (
    "Gouveia, Albuquerque, Pinho and Vieira (2022), Bio-Radar Cardiac Signal Model Used for HRV Assessment and "
    "Evaluation Using Adaptive Filtering, IEEE Transactions on Instrumentation and Measurement"
)

_IWATA_DEPARTURES = (
    "The paper names no type of IIR filter; we use Butterworth.",
    "Peaks lie at least one period of the band's upper edge apart; the paper gives no spacing.",
)
_PAN_DEPARTURES = (
    "The arcsine that equations 6 and 14 leave out is applied.",
    "The motion is resampled to the paper's 32 Hz, which its wavelet levels assume.",
    "No one is asked to hold their breath: the template is the 5 s of the wavelet output "
    "that have the least breathing.",
    "Each window ends at the second that it reports.",
)
_FTPR_DEPARTURES = (*_PAN_DEPARTURES, "The paper names no window function; we use Hamming.")
_CHAMAANI_DEPARTURES = (
    "The motion is resampled to 25 Hz and read in 16 s segments, which overlap by half and are cross-faded.",
    "Peaks lie at least 0.7 of the pulse's period apart; the paper gives no spacing.",
)
_EDANAMI_DEPARTURES = (
    "The demodulated motion is filtered; the paper filters I and Q apart and gives two results.",
    "The paper keeps peaks 0.6 s apart, which limits the rate to 100 bpm. We use 0.7 of the period if that is less.",
)

METHODS = (
    Method(CORE, "The integer pipeline that a node runs", "Underbeat", looks_ahead=False),
    Method(
        "bpf",
        "Arctangent demodulation, an order-20 band-pass at 0.6-2.5 Hz, and peak detection",
        IWATA,
        _IWATA_DEPARTURES,
        entry_point="iwata:bpf",
    ),
    Method(
        "svd-mf",
        "As bpf, then a matched filter whose template is the trajectory matrix's third singular vector",
        IWATA,
        _IWATA_DEPARTURES,
        entry_point="iwata:svd_mf",
    ),
    Method(
        "fft-twv",
        "Coiflet-5 MODWT, a breath-hold template, and the highest FFT peak over windows of varied length",
        PAN,
        _PAN_DEPARTURES,
        gives_beats=False,
        entry_point="pan:fft_twv",
    ),
    Method(
        "ftpr",
        "As fft-twv, but the rate is the phase slope of the FFT peak, in one window",
        PAN,
        _FTPR_DEPARTURES,
        gives_beats=False,
        entry_point="pan:ftpr",
    ),
    Method(
        "ftpr-twv",
        "As ftpr, in the window length that has the highest FFT peak",
        PAN,
        _FTPR_DEPARTURES,
        gives_beats=False,
        entry_point="pan:ftpr_twv",
    ),
    Method(
        "eemd",
        "An order-10 band-pass at 1-3 Hz, ensemble empirical mode decomposition, and peak detection",
        PAN,
        (
            "The paper only plots this baseline. Ours has 24 trials at 16 Hz with noise of 0.2 standard deviations, "
            "and takes the peaks of the mode with the most power in the band.",
        ),
        entry_point="eemd:eemd",
    ),
    Method(
        "mpm",
        "Ellipse fit, matrix pencil, breathing harmonics removed, and the pulse rebuilt from the heart's poles",
        CHAMAANI,
        (
            *_CHAMAANI_DEPARTURES,
            "Equation 14 takes the logarithm of the eigenvalues.",
            "A pole's strength is its RMS over the segment, since a damped pole's residue overstates it.",
            "Poles within 0.03 Hz of a multiple of the breathing rate are removed, and those within 10 % of the "
            "heart's first four harmonics are kept; the paper gives no tolerances.",
        ),
        entry_point="chamaani:mpm",
    ),
    Method(
        "vmd",
        "Ellipse fit, nine variational modes, and the pulse rebuilt from the heart's mode and its harmonics",
        CHAMAANI,
        (
            *_CHAMAANI_DEPARTURES,
            "Modes start at the highest spectral peaks and have a half-width of 0.18 Hz; the paper gives neither.",
            "A mode's centre frequency is used as its mean instantaneous frequency. Modes are chosen as "
            "`mpm` chooses poles, but within 0.06 Hz, and a heart mode that has a harmonic is preferred.",
        ),
        entry_point="chamaani:vmd",
    ),
    *(
        Method(
            f"bpf-{high_hz}",
            f"A fifth-order band-pass at 0.75-{high_hz} Hz, and peak detection",
            EDANAMI,
            _EDANAMI_DEPARTURES,
            entry_point=f"edanami:bpf_{high_hz}",
        )
        for high_hz in (5, 10, 20)
    ),
    Method(
        "lopass",
        "Locally projective noise reduction, first for breathing and then for noise, and peak detection",
        EDANAMI,
        (
            *_EDANAMI_DEPARTURES,
            "The paper only outlines the filter. Embedding lengths, neighbour counts and ranks are ours, and are "
            "fixed rather than adapted to each recording.",
        ),
        entry_point="edanami:lopass",
    ),
    Method(
        "modwt",
        "Moving DC removal, arc rotation, an FIR band-pass at 0.7-2 Hz, levels 5 and 6 of a Daubechies-4 MODWT",
        GOUVEIA,
        (
            "The paper takes its DC tracker from earlier work. Ours fits circles of one radius to 20 s windows "
            "and interpolates their centres.",
        ),
        entry_point="gouveia:modwt",
    ),
)

from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Frame(_message.Message):
    __slots__ = ("life", "receiver_life", "epoch_number", "epoch_start", "awaiting", "hello", "handover", "copies", "positions", "repeat", "stall", "apart", "period")
    LIFE_FIELD_NUMBER: _ClassVar[int]
    RECEIVER_LIFE_FIELD_NUMBER: _ClassVar[int]
    EPOCH_NUMBER_FIELD_NUMBER: _ClassVar[int]
    EPOCH_START_FIELD_NUMBER: _ClassVar[int]
    AWAITING_FIELD_NUMBER: _ClassVar[int]
    HELLO_FIELD_NUMBER: _ClassVar[int]
    HANDOVER_FIELD_NUMBER: _ClassVar[int]
    COPIES_FIELD_NUMBER: _ClassVar[int]
    POSITIONS_FIELD_NUMBER: _ClassVar[int]
    REPEAT_FIELD_NUMBER: _ClassVar[int]
    STALL_FIELD_NUMBER: _ClassVar[int]
    APART_FIELD_NUMBER: _ClassVar[int]
    PERIOD_FIELD_NUMBER: _ClassVar[int]
    life: int
    receiver_life: int
    epoch_number: int
    epoch_start: int
    awaiting: int
    hello: Hello
    handover: Handover
    copies: Copies
    positions: Positions
    repeat: bool
    stall: int
    apart: _containers.RepeatedScalarFieldContainer[int]
    period: Period
    def __init__(self, life: _Optional[int] = ..., receiver_life: _Optional[int] = ..., epoch_number: _Optional[int] = ..., epoch_start: _Optional[int] = ..., awaiting: _Optional[int] = ..., hello: _Optional[_Union[Hello, _Mapping]] = ..., handover: _Optional[_Union[Handover, _Mapping]] = ..., copies: _Optional[_Union[Copies, _Mapping]] = ..., positions: _Optional[_Union[Positions, _Mapping]] = ..., repeat: bool = ..., stall: _Optional[int] = ..., apart: _Optional[_Iterable[int]] = ..., period: _Optional[_Union[Period, _Mapping]] = ...) -> None: ...

class Period(_message.Message):
    __slots__ = ("start", "end")
    START_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    start: float
    end: float
    def __init__(self, start: _Optional[float] = ..., end: _Optional[float] = ...) -> None: ...

class Positions(_message.Message):
    __slots__ = ("open", "seen_open", "turn")
    OPEN_FIELD_NUMBER: _ClassVar[int]
    SEEN_OPEN_FIELD_NUMBER: _ClassVar[int]
    TURN_FIELD_NUMBER: _ClassVar[int]
    open: _containers.RepeatedScalarFieldContainer[int]
    seen_open: _containers.RepeatedScalarFieldContainer[int]
    turn: int
    def __init__(self, open: _Optional[_Iterable[int]] = ..., seen_open: _Optional[_Iterable[int]] = ..., turn: _Optional[int] = ...) -> None: ...

class Handover(_message.Message):
    __slots__ = ("state", "from_area")
    STATE_FIELD_NUMBER: _ClassVar[int]
    FROM_AREA_FIELD_NUMBER: _ClassVar[int]
    state: _containers.RepeatedScalarFieldContainer[float]
    from_area: bool
    def __init__(self, state: _Optional[_Iterable[float]] = ..., from_area: bool = ...) -> None: ...

class Copies(_message.Message):
    __slots__ = ("exchange", "values", "round", "voltage", "calm", "deadline", "claim", "checksum", "state", "extra")
    EXCHANGE_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    ROUND_FIELD_NUMBER: _ClassVar[int]
    VOLTAGE_FIELD_NUMBER: _ClassVar[int]
    CALM_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_FIELD_NUMBER: _ClassVar[int]
    CLAIM_FIELD_NUMBER: _ClassVar[int]
    CHECKSUM_FIELD_NUMBER: _ClassVar[int]
    STATE_FIELD_NUMBER: _ClassVar[int]
    EXTRA_FIELD_NUMBER: _ClassVar[int]
    exchange: int
    values: _containers.RepeatedScalarFieldContainer[float]
    round: int
    voltage: Voltage
    calm: bytes
    deadline: int
    claim: Claim
    checksum: float
    state: _containers.RepeatedScalarFieldContainer[float]
    extra: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, exchange: _Optional[int] = ..., values: _Optional[_Iterable[float]] = ..., round: _Optional[int] = ..., voltage: _Optional[_Union[Voltage, _Mapping]] = ..., calm: _Optional[bytes] = ..., deadline: _Optional[int] = ..., claim: _Optional[_Union[Claim, _Mapping]] = ..., checksum: _Optional[float] = ..., state: _Optional[_Iterable[float]] = ..., extra: _Optional[_Iterable[float]] = ...) -> None: ...

class Claim(_message.Message):
    __slots__ = ("links", "leader", "reach")
    LINKS_FIELD_NUMBER: _ClassVar[int]
    LEADER_FIELD_NUMBER: _ClassVar[int]
    REACH_FIELD_NUMBER: _ClassVar[int]
    links: int
    leader: int
    reach: int
    def __init__(self, links: _Optional[int] = ..., leader: _Optional[int] = ..., reach: _Optional[int] = ...) -> None: ...

class Voltage(_message.Message):
    __slots__ = ("magnitude", "angle", "later")
    MAGNITUDE_FIELD_NUMBER: _ClassVar[int]
    ANGLE_FIELD_NUMBER: _ClassVar[int]
    LATER_FIELD_NUMBER: _ClassVar[int]
    magnitude: float
    angle: float
    later: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, magnitude: _Optional[float] = ..., angle: _Optional[float] = ..., later: _Optional[_Iterable[float]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("protocol_version", "sender", "receiver", "run", "lines", "sender_band", "receiver_band")
    PROTOCOL_VERSION_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    RECEIVER_FIELD_NUMBER: _ClassVar[int]
    RUN_FIELD_NUMBER: _ClassVar[int]
    LINES_FIELD_NUMBER: _ClassVar[int]
    SENDER_BAND_FIELD_NUMBER: _ClassVar[int]
    RECEIVER_BAND_FIELD_NUMBER: _ClassVar[int]
    protocol_version: int
    sender: int
    receiver: int
    run: Run
    lines: _containers.RepeatedCompositeFieldContainer[Line]
    sender_band: Band
    receiver_band: Band
    def __init__(self, protocol_version: _Optional[int] = ..., sender: _Optional[int] = ..., receiver: _Optional[int] = ..., run: _Optional[_Union[Run, _Mapping]] = ..., lines: _Optional[_Iterable[_Union[Line, _Mapping]]] = ..., sender_band: _Optional[_Union[Band, _Mapping]] = ..., receiver_band: _Optional[_Union[Band, _Mapping]] = ...) -> None: ...

class Run(_message.Message):
    __slots__ = ("id", "base_mva", "bus_count", "admittance_scale_pu", "load_scale_mw", "price_scale_per_mwh", "method", "mode", "flow_limit", "tolerance_pu", "max_rounds", "rounds", "paper", "cost_scale_per_hour", "horizon", "outages", "method_options")
    ID_FIELD_NUMBER: _ClassVar[int]
    BASE_MVA_FIELD_NUMBER: _ClassVar[int]
    BUS_COUNT_FIELD_NUMBER: _ClassVar[int]
    ADMITTANCE_SCALE_PU_FIELD_NUMBER: _ClassVar[int]
    LOAD_SCALE_MW_FIELD_NUMBER: _ClassVar[int]
    PRICE_SCALE_PER_MWH_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    FLOW_LIMIT_FIELD_NUMBER: _ClassVar[int]
    TOLERANCE_PU_FIELD_NUMBER: _ClassVar[int]
    MAX_ROUNDS_FIELD_NUMBER: _ClassVar[int]
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    PAPER_FIELD_NUMBER: _ClassVar[int]
    COST_SCALE_PER_HOUR_FIELD_NUMBER: _ClassVar[int]
    HORIZON_FIELD_NUMBER: _ClassVar[int]
    OUTAGES_FIELD_NUMBER: _ClassVar[int]
    METHOD_OPTIONS_FIELD_NUMBER: _ClassVar[int]
    id: str
    base_mva: float
    bus_count: int
    admittance_scale_pu: float
    load_scale_mw: float
    price_scale_per_mwh: float
    method: str
    mode: str
    flow_limit: str
    tolerance_pu: float
    max_rounds: int
    rounds: int
    paper: Paper
    cost_scale_per_hour: float
    horizon: Horizon
    outages: int
    method_options: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, id: _Optional[str] = ..., base_mva: _Optional[float] = ..., bus_count: _Optional[int] = ..., admittance_scale_pu: _Optional[float] = ..., load_scale_mw: _Optional[float] = ..., price_scale_per_mwh: _Optional[float] = ..., method: _Optional[str] = ..., mode: _Optional[str] = ..., flow_limit: _Optional[str] = ..., tolerance_pu: _Optional[float] = ..., max_rounds: _Optional[int] = ..., rounds: _Optional[int] = ..., paper: _Optional[_Union[Paper, _Mapping]] = ..., cost_scale_per_hour: _Optional[float] = ..., horizon: _Optional[_Union[Horizon, _Mapping]] = ..., outages: _Optional[int] = ..., method_options: _Optional[_Iterable[str]] = ...) -> None: ...

class Horizon(_message.Message):
    __slots__ = ("periods", "hours", "offset_hours", "rolling", "period_seconds", "time_zone")
    PERIODS_FIELD_NUMBER: _ClassVar[int]
    HOURS_FIELD_NUMBER: _ClassVar[int]
    OFFSET_HOURS_FIELD_NUMBER: _ClassVar[int]
    ROLLING_FIELD_NUMBER: _ClassVar[int]
    PERIOD_SECONDS_FIELD_NUMBER: _ClassVar[int]
    TIME_ZONE_FIELD_NUMBER: _ClassVar[int]
    periods: int
    hours: _containers.RepeatedScalarFieldContainer[float]
    offset_hours: float
    rolling: bool
    period_seconds: float
    time_zone: str
    def __init__(self, periods: _Optional[int] = ..., hours: _Optional[_Iterable[float]] = ..., offset_hours: _Optional[float] = ..., rolling: bool = ..., period_seconds: _Optional[float] = ..., time_zone: _Optional[str] = ...) -> None: ...

class Paper(_message.Message):
    __slots__ = ("rho", "solver", "inner_tolerance", "max_passes", "stop", "threshold")
    RHO_FIELD_NUMBER: _ClassVar[int]
    SOLVER_FIELD_NUMBER: _ClassVar[int]
    INNER_TOLERANCE_FIELD_NUMBER: _ClassVar[int]
    MAX_PASSES_FIELD_NUMBER: _ClassVar[int]
    STOP_FIELD_NUMBER: _ClassVar[int]
    THRESHOLD_FIELD_NUMBER: _ClassVar[int]
    rho: float
    solver: str
    inner_tolerance: float
    max_passes: int
    stop: str
    threshold: float
    def __init__(self, rho: _Optional[float] = ..., solver: _Optional[str] = ..., inner_tolerance: _Optional[float] = ..., max_passes: _Optional[int] = ..., stop: _Optional[str] = ..., threshold: _Optional[float] = ...) -> None: ...

class Line(_message.Message):
    __slots__ = ("row", "from_bus", "to_bus", "r_pu", "x_pu", "charging_pu", "tap", "shift_deg", "rating_mva", "angle_min_deg", "angle_max_deg", "conductance_pu", "emergency_rating_mva", "loss_mw", "loss_share")
    ROW_FIELD_NUMBER: _ClassVar[int]
    FROM_BUS_FIELD_NUMBER: _ClassVar[int]
    TO_BUS_FIELD_NUMBER: _ClassVar[int]
    R_PU_FIELD_NUMBER: _ClassVar[int]
    X_PU_FIELD_NUMBER: _ClassVar[int]
    CHARGING_PU_FIELD_NUMBER: _ClassVar[int]
    TAP_FIELD_NUMBER: _ClassVar[int]
    SHIFT_DEG_FIELD_NUMBER: _ClassVar[int]
    RATING_MVA_FIELD_NUMBER: _ClassVar[int]
    ANGLE_MIN_DEG_FIELD_NUMBER: _ClassVar[int]
    ANGLE_MAX_DEG_FIELD_NUMBER: _ClassVar[int]
    CONDUCTANCE_PU_FIELD_NUMBER: _ClassVar[int]
    EMERGENCY_RATING_MVA_FIELD_NUMBER: _ClassVar[int]
    LOSS_MW_FIELD_NUMBER: _ClassVar[int]
    LOSS_SHARE_FIELD_NUMBER: _ClassVar[int]
    row: int
    from_bus: int
    to_bus: int
    r_pu: float
    x_pu: float
    charging_pu: float
    tap: float
    shift_deg: float
    rating_mva: float
    angle_min_deg: float
    angle_max_deg: float
    conductance_pu: float
    emergency_rating_mva: float
    loss_mw: float
    loss_share: float
    def __init__(self, row: _Optional[int] = ..., from_bus: _Optional[int] = ..., to_bus: _Optional[int] = ..., r_pu: _Optional[float] = ..., x_pu: _Optional[float] = ..., charging_pu: _Optional[float] = ..., tap: _Optional[float] = ..., shift_deg: _Optional[float] = ..., rating_mva: _Optional[float] = ..., angle_min_deg: _Optional[float] = ..., angle_max_deg: _Optional[float] = ..., conductance_pu: _Optional[float] = ..., emergency_rating_mva: _Optional[float] = ..., loss_mw: _Optional[float] = ..., loss_share: _Optional[float] = ...) -> None: ...

class Band(_message.Message):
    __slots__ = ("v_min_pu", "v_max_pu")
    V_MIN_PU_FIELD_NUMBER: _ClassVar[int]
    V_MAX_PU_FIELD_NUMBER: _ClassVar[int]
    v_min_pu: float
    v_max_pu: float
    def __init__(self, v_min_pu: _Optional[float] = ..., v_max_pu: _Optional[float] = ...) -> None: ...

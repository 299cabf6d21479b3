from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class StatusRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class StatusReply(_message.Message):
    __slots__ = ("json",)
    JSON_FIELD_NUMBER: _ClassVar[int]
    json: str
    def __init__(self, json: _Optional[str] = ...) -> None: ...

class UpdateRequest(_message.Message):
    __slots__ = ("load_mw", "load_mvar", "generator", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "cost", "reactive_cost", "bus", "open_lines", "close_lines", "storage", "energy_mwh", "output_mw", "forecast", "more")
    class MoreEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    LOAD_MW_FIELD_NUMBER: _ClassVar[int]
    LOAD_MVAR_FIELD_NUMBER: _ClassVar[int]
    GENERATOR_FIELD_NUMBER: _ClassVar[int]
    P_MIN_MW_FIELD_NUMBER: _ClassVar[int]
    P_MAX_MW_FIELD_NUMBER: _ClassVar[int]
    Q_MIN_MVAR_FIELD_NUMBER: _ClassVar[int]
    Q_MAX_MVAR_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    REACTIVE_COST_FIELD_NUMBER: _ClassVar[int]
    BUS_FIELD_NUMBER: _ClassVar[int]
    OPEN_LINES_FIELD_NUMBER: _ClassVar[int]
    CLOSE_LINES_FIELD_NUMBER: _ClassVar[int]
    STORAGE_FIELD_NUMBER: _ClassVar[int]
    ENERGY_MWH_FIELD_NUMBER: _ClassVar[int]
    OUTPUT_MW_FIELD_NUMBER: _ClassVar[int]
    FORECAST_FIELD_NUMBER: _ClassVar[int]
    MORE_FIELD_NUMBER: _ClassVar[int]
    load_mw: float
    load_mvar: float
    generator: int
    p_min_mw: float
    p_max_mw: float
    q_min_mvar: float
    q_max_mvar: float
    cost: Cost
    reactive_cost: Cost
    bus: int
    open_lines: _containers.RepeatedScalarFieldContainer[int]
    close_lines: _containers.RepeatedScalarFieldContainer[int]
    storage: int
    energy_mwh: float
    output_mw: float
    forecast: bytes
    more: _containers.ScalarMap[str, float]
    def __init__(self, load_mw: _Optional[float] = ..., load_mvar: _Optional[float] = ..., generator: _Optional[int] = ..., p_min_mw: _Optional[float] = ..., p_max_mw: _Optional[float] = ..., q_min_mvar: _Optional[float] = ..., q_max_mvar: _Optional[float] = ..., cost: _Optional[_Union[Cost, _Mapping]] = ..., reactive_cost: _Optional[_Union[Cost, _Mapping]] = ..., bus: _Optional[int] = ..., open_lines: _Optional[_Iterable[int]] = ..., close_lines: _Optional[_Iterable[int]] = ..., storage: _Optional[int] = ..., energy_mwh: _Optional[float] = ..., output_mw: _Optional[float] = ..., forecast: _Optional[bytes] = ..., more: _Optional[_Mapping[str, float]] = ...) -> None: ...

class Cost(_message.Message):
    __slots__ = ("polynomial", "piecewise")
    POLYNOMIAL_FIELD_NUMBER: _ClassVar[int]
    PIECEWISE_FIELD_NUMBER: _ClassVar[int]
    polynomial: _containers.RepeatedScalarFieldContainer[float]
    piecewise: _containers.RepeatedCompositeFieldContainer[CostPoint]
    def __init__(self, polynomial: _Optional[_Iterable[float]] = ..., piecewise: _Optional[_Iterable[_Union[CostPoint, _Mapping]]] = ...) -> None: ...

class CostPoint(_message.Message):
    __slots__ = ("amount", "cost")
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    COST_FIELD_NUMBER: _ClassVar[int]
    amount: float
    cost: float
    def __init__(self, amount: _Optional[float] = ..., cost: _Optional[float] = ...) -> None: ...

class UpdateReply(_message.Message):
    __slots__ = ("notes", "error", "updated", "held")
    NOTES_FIELD_NUMBER: _ClassVar[int]
    ERROR_FIELD_NUMBER: _ClassVar[int]
    UPDATED_FIELD_NUMBER: _ClassVar[int]
    HELD_FIELD_NUMBER: _ClassVar[int]
    notes: _containers.RepeatedScalarFieldContainer[str]
    error: str
    updated: float
    held: str
    def __init__(self, notes: _Optional[_Iterable[str]] = ..., error: _Optional[str] = ..., updated: _Optional[float] = ..., held: _Optional[str] = ...) -> None: ...

class FeedRequest(_message.Message):
    __slots__ = ("changes",)
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    changes: _containers.RepeatedCompositeFieldContainer[UpdateRequest]
    def __init__(self, changes: _Optional[_Iterable[_Union[UpdateRequest, _Mapping]]] = ...) -> None: ...

class FeedReply(_message.Message):
    __slots__ = ("replies",)
    REPLIES_FIELD_NUMBER: _ClassVar[int]
    replies: _containers.RepeatedCompositeFieldContainer[UpdateReply]
    def __init__(self, replies: _Optional[_Iterable[_Union[UpdateReply, _Mapping]]] = ...) -> None: ...

class FollowRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class FollowReply(_message.Message):
    __slots__ = ("json",)
    JSON_FIELD_NUMBER: _ClassVar[int]
    json: str
    def __init__(self, json: _Optional[str] = ...) -> None: ...

class ReloadRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ReloadReply(_message.Message):
    __slots__ = ("data",)
    DATA_FIELD_NUMBER: _ClassVar[int]
    data: str
    def __init__(self, data: _Optional[str] = ...) -> None: ...

class ShutdownRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ShutdownReply(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

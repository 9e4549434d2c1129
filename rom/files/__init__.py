"""Files: the model, tables of points, and fields for ParaView."""

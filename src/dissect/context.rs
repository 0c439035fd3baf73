//! What earlier frames tell about a later one, beyond its request.

/// What a DTP transfer carries. The numbers are those that tables switch on, as `context.file`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FileKind {
    /// No transfer was seen to begin.
    #[default]
    Unknown = 0,
    Script = 1,
    /// DTPM's script, behind its header.
    HeadedScript = 2,
    Graphic = 3,
    /// A font or software.
    Binary = 4,
}

/// The state that a frame needs to be read alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Context {
    /// 1 for the DTP of 2002, 2 for DTPM, 0 while it is not known.
    pub generation: u8,
    pub file: FileKind,
    /// Where in its file a packet's data belongs.
    pub file_offset: u32,
}

impl Context {
    pub const DTP_2002: u8 = 1;
    pub const DTPM: u8 = 2;

    /// For exports and frame stores: generation, file kind, two zeros, and the offset as a little-endian u32.
    pub fn to_bytes(self) -> [u8; 8] {
        let [a, b, c, d] = self.file_offset.to_le_bytes();
        [self.generation, self.file as u8, 0, 0, a, b, c, d]
    }

    pub fn from_bytes([generation, file, _, _, offset @ ..]: [u8; 8]) -> Self {
        let kinds = [FileKind::Script, FileKind::HeadedScript, FileKind::Graphic, FileKind::Binary];
        let file = kinds.into_iter().find(|&kind| kind as u8 == file).unwrap_or_default();
        Self { generation, file, file_offset: u32::from_le_bytes(offset) }
    }
}
